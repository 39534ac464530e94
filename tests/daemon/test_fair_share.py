import random

from kbd._core.scheduling.fair_share import FairQueue, Sender


def test_however_much_is_taken_and_put_back_everyone_is_served_in_turn():
    for seed in range(200):
        choose, queue = random.Random(seed), FairQueue()
        senders = [Sender(choose.choice("ab")) for _ in range(4)]
        for sender in senders:
            for number in range(choose.randrange(1, 30)):
                queue.add(sender, (sender, number))
        served = []
        while queue:
            group = [queue.take() for _ in range(choose.randrange(1, 20)) if queue]
            served.append(group[0])
            for item in reversed(group[1:]):
                queue.put_back(item[0], item)
        assert {sender for sender, _ in served[:8]} == set(senders)
        for sender in senders:
            numbers = [number for each, number in served if each is sender]
            assert numbers == list(range(len(numbers)))
