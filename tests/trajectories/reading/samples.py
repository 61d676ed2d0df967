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


# For each layout: a table, the options that it needs, and its paths.
NEW_LAYOUTS = {
    "lifetimes": (
        "unit,entry,hours,status,count\na,0,9.5,1,1\nb,1.5,4,0,2\nc,2,7.25,1,1\n",
        {},
        [(["up", "failed"], [0, 9.5], 9.5), *[(["up"], [0], 4)] * 2,
         (["up", "failed"], [0, 7.25], 7.25)],
    ),
    "counting": (
        "id,tstart,tstop,status\na,0,4.5,1\na,4.5,6,0\na,6,10,1\na,10,12,0\na,12,20.25,0\nb,0,20,0\n",
        {},
        [(["up", "up", "up"], [0, 4.5, 10], 20.25), (["up"], [0], 20)],
    ),
    "transitions": (
        "id,from,to,trans,Tstart,Tstop,time,status\na,well,ill,1,0,3.5,3.5,1\n"
        "a,well,dead,2,0,3.5,3.5,0\na,ill,dead,3,3.5,8,4.5,1\nb,well,ill,1,0,9,9,0\n"
        "b,well,dead,2,0,9,9,0\n",
        {},
        [(["well", "ill", "dead"], [0, 3.5, 8], 8), (["well"], [0], 9)],
    ),
    "wide": (
        "id,m1,m2,m3,m4\na,up,up,down,up\nb,down,up,up,\n",
        {},
        [(["up", "down", "up"], [0, 2, 3], 3), (["down", "up"], [0, 1], 2)],
    ),
    "panel": (
        "id,years,state\na,0,ok\na,1,ok\na,2.5,bad\na,3.25,dead\nb,0,ok\nb,1,\nb,2,ok\n",
        {"exact_states": ["dead"]},
        [(["ok", "bad", "dead"], [0, 2.5, 3.25], 3.25), (["ok"], [0], 2)],
    ),
}  # fmt: skip
