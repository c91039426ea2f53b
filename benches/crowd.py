#!/usr/bin/env python3
"""Prints a contact trace of a crowd that mixes by day and parts at night.

    crowd.py NODES SEED [DAYS]

Each person comes on four days in five, for six to ten hours, and has about six talks an hour. Some are far
more sociable than others. The lines are `time a b`, one for each 20 s of a talk.
"""
import random
import sys

HOUR, SAMPLE = 3600, 20
nodes, seed, days = int(sys.argv[1]), int(sys.argv[2]), int((sys.argv[3:] or [3])[0])
draw = random.Random(seed)
sociability = [draw.lognormvariate(0, 0.8) for _ in range(nodes)]
samples = set()
for day in range(days):
    stays = {
        person: (draw.uniform(0, 2 * HOUR), draw.uniform(8 * HOUR, 10 * HOUR))
        for person in range(nodes)
        if draw.random() < 0.8
    }
    for time in range(0, 10 * HOUR, SAMPLE):
        present = [person for person, (start, end) in stays.items() if start <= time < end]
        talks = sum(draw.random() < 3 * SAMPLE / HOUR for _ in present)
        for _ in range(talks):
            a, b = sorted(draw.choices(present, [sociability[person] for person in present], k=2))
            length = 1 + int(draw.expovariate(0.7))
            if a != b:
                samples.update((day * 24 * HOUR + time + n * SAMPLE, a + 1, b + 1) for n in range(length))
for sample in sorted(samples):
    print(*sample)
