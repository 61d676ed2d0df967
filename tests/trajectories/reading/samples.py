"""Two machines, written out in every layout."""

# Each is (states, entry times, horizon).
PUMPS = [
    (["up", "réparé", "up"], [0, 1.5, 4], 10.25),
    (["down", "up", "down"], [0, 2.5, 7], 8),
]

EVENTS = """\
id,time,state
a,0,up
a,1.5,réparé
a,4,up
a,10.25,up
b,100,down
b,102.5,up
b,107,down
b,108,down
"""

SOJOURNS = """\
id,from,to,duration
a,up,réparé,1.5
a,réparé,up,2.5
a,up,up,6.25
b,down,up,2.5
b,up,down,4.5
b,down,down,1
"""

STATUS = """\
id,from,to,duration,status
a,up,réparé,1.5,1
a,réparé,up,2.5,1
a,up,down,6.25,0
b,down,up,2.5,1
b,up,down,4.5,1
b,down,,1,0
"""

START_STOP = """\
id,start,stop,state
a,0,1.5,up
a,1.5,4,réparé
a,4,10.25,up
b,100,102.5,down
b,102.5,107,up
b,107,108,down
"""

DATED = """\
id,time,state
a,2024-02-27 00:00,up
a,2024-02-28 12:00,réparé
a,2024-03-02 00:00,up
a,2024-03-08 06:00,up
b,2023-12-30 18:00,down
b,2024-01-02 06:00,up
b,2024-01-06 18:00,down
b,2024-01-07 18:00,down
"""

TABLES = {
    "events": EVENTS, "sojourns": SOJOURNS, "status": STATUS, "start-stop": START_STOP,
    "dated": DATED,
}  # fmt: skip

FASTA = ">first\nAACG\nGGT\n>second\nttA\n"
WORDS = "up up down down down up\ndown up up\n"


def plain(trajectories):
    return [
        ([path.labels[s] for s in path.states], path.jump_times.tolist(), path.horizon)
        for path in trajectories
    ]
