"""An asyncio agent. It reports each stage of a task, and keeps the base's clock going after events."""

import asyncio
import sys

from kbd_client import AsyncClient


async def tick_after_events(kb: AsyncClient) -> None:
    """A standing command sees an event at the next update, so this sends an empty one."""
    async for entry in kb.follow(0):
        if entry.text.startswith("assert event"):
            await kb.update("{}")


async def main() -> None:
    async with AsyncClient(sys.argv[1], author="watcher") as kb, asyncio.TaskGroup() as tasks:
        ticking = tasks.create_task(tick_after_events(kb))
        async for answer in kb.watch("stage(T, S)", after=0):
            for each in answer:
                print(f"state {answer.state}: {each['T']} is {each['S']}")
            if all(each["S"] == "done" for each in answer):
                break
        ticking.cancel()


asyncio.run(main())
