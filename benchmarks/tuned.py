"""The baselines' options for each city, as search.py found them on its history. Cities go by their folders' names."""

OPTIONS = {
    "oslo": {
        "pavone": "taper=0.668,zones=27,period_s=132,power=0.547,fill=0.8,inbound_s=1610",
        "plus-one": "taper=0.773,zones=24,period_s=146,fill=0.8,inbound_s=136",
        "pickup": "tau_scale=1.57,customer_weight=335,cover=90.5,taper=0.242",
        "mpc": "period_s=250,drop_cost_s=20000",
    },
    "green": {
        "pavone": "taper=1.2,zones=24,period_s=93.9,power=0.538,fill=0.8,inbound_s=460",
        "plus-one": "taper=0.432,zones=30,period_s=99.2,fill=1.0,inbound_s=58.9",
        "pickup": "tau_scale=0.837,customer_weight=355,taper=1.66",
    },
    "pittsburgh": {
        "pavone": "taper=0.5,zones=44,period_s=48.6,power=0.484,fill=0.76,inbound_s=291",
        "plus-one": "taper=0.5,zones=41,period_s=28.4,fill=0.419,inbound_s=163",
    },
    "helsinki": {
        "pavone": "taper=0.5,zones=337,period_s=29.3,power=0.7,fill=0.76,inbound_s=280",
        "plus-one": "taper=0.626,zones=385,period_s=28.2,fill=0.606,inbound_s=132",
        "pickup": "customer_weight=267,cover=76.1,taper=0.535",
    },
    "manhattan-tenth": {
        "pavone": "taper=0.323,zones=200,period_s=34.6,power=0.69,fill=0.932,inbound_s=92.1",
        "plus-one": "taper=0.815,zones=200,period_s=27.2,fill=0.871,inbound_s=26",
        "pickup": "customer_weight=160,cover=47.3,taper=0.985",
    },
}
OPTIONS["manhattan"] = OPTIONS["manhattan-tenth"]


def options_for(world, *names):
    """Those of these policies that are tuned for the city, as texts."""
    known = OPTIONS.get(world.name, {})
    return [f"{name}:{known[name]}" for name in names if name in known]
