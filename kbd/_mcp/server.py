"""Offers the tools and the guide through the MCP SDK."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from mcp.server import MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import CallToolResult, TextContent, ToolAnnotations

from kbd._mcp.guide import INSTRUCTIONS, READ_ONLY
from kbd._mcp.tools import Tools, refusal
from kbd._version import __version__
from kbd_client import Client, KbdError


class _Server(MCPServer):
    async def call_tool(self, name: str, arguments: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        """The SDK drops an argument that it does not know, which would make a misspelt `dry_run` a real update."""
        for tool in await self.list_tools():
            known = tool.input_schema["properties"]
            if tool.name == name and (unknown := [each for each in arguments if each not in known]):
                raise ToolError(f"{name} has no argument `{unknown[0]}`; it takes {', '.join(known) or 'none'}")
        return await super().call_tool(name, arguments, *args, **kwargs)


def build(client: Client, *, read_only: bool, on_warning: str | None = None, allow_erase: bool = False) -> MCPServer:
    instructions = INSTRUCTIONS + READ_ONLY if read_only else INSTRUCTIONS
    server = _Server("kbd", version=__version__, instructions=instructions, log_level="WARNING")
    tools = Tools(client, on_warning)
    reading: list[Callable[..., str]] = [
        tools.guide,
        tools.query,
        tools.explain,
        tools.history,
        tools.diff,
        tools.log,
        tools.effects,
        tools.about,
        tools.predicates,
        tools.rules,
    ]
    writing: list[Callable[..., str]] = [tools.update, tools.insert, tools.undo]
    if allow_erase:
        writing.append(tools.erase)
    for tool in reading if read_only else [*writing, *reading]:
        hints = ToolAnnotations(read_only_hint=tool in reading, open_world_hint=False)
        server.add_tool(_reporting(tool), description=inspect.getdoc(tool), annotations=hints, structured_output=False)
    return server


def _reporting(tool: Callable[..., str]) -> Callable[..., str | CallToolResult]:
    @wraps(tool)
    def run(**arguments: Any) -> str | CallToolResult:
        try:
            return tool(**arguments)
        except KbdError as error:
            return CallToolResult(content=[TextContent(type="text", text=refusal(error))], is_error=True)

    return run
