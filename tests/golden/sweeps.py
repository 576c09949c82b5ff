"""The sweeps that pin behaviour. Release 0b66dcf wrote them all into the folder `release_0b66dcf`.

Never write that folder again with later code: it stands for the folders that users hold.
"""

import shutil
from pathlib import Path

HERE = Path(__file__).parent
STORED = HERE / "release_0b66dcf"
INPUTS = [HERE / "own_code.py", *(HERE / "inputs").iterdir()]

_COMMON = "runner=serial realizations=2 placements=true per_user=true"
_SMALL = "users=4 files=8 capacity=3"
_TRACE = "contacts=trace contacts.path=contacts.csv files=8 capacity=3 deadline=600"
_MEASURES = "metrics=[own_share,d2d_share,hit_probability,mean_delay,fairness,user_ratio,fill]"
_STRATEGIES = "greedy,random,popular,selfish,square_root,independent,blind,pooled,local,refined,exact,dp,continuous"
_REQUESTS = "requests.rate=0.01 requests.duration=2000 requests.store=true metrics=[hit_probability,mean_delay,fill]"

SWEEPS = {
    "every strategy": f"{_SMALL} strategies=[{_STRATEGIES}] bound=true",
    "measures": f"{_SMALL} per_contact=2 plateau=2 {_MEASURES}",
    "tastes and helpers": f"{_SMALL} tastes=0.5 helpers=3 helper_capacity=5 capacity_spread=0.5 {_MEASURES}"
    " strategies=[greedy,pooled,refined,exact]",
    "lists": "users=3 files=8 capacity=[1,2,4] demand=[1,2,0] contacts.mean_rate=0.01 seed=7",
    "matrix and table": "contacts=matrix contacts.path=rates.csv library.path=library.csv library.segment_size=4MB",
    "log": "users=4 capacity=2 library.path=requests.csv library.shrinkage=auto",
    "trace": f"-m {_TRACE} contacts.rule=starts,ongoing strategies=[greedy,recorded,hindsight] {_MEASURES}",
    "estimators": f"-m {_TRACE} contacts.estimator=count,calibrated contacts.days=[0,1] strategies=[greedy]",
    "walks": f"-m contacts=waypoint,slaw {_SMALL} strategies=[greedy]",
    "policies": f"{_SMALL} {_REQUESTS} requests.drift=0.0001"
    " strategies=[greedy,lru,fifo,lfu,marginal,periodic,own_code.py:keep_last]",
    "policies on a trace": f"{_TRACE} requests.rate=0.0002 strategies=[popular,lru,marginal]",
    "own code": f"-m {_SMALL} contacts=own_code.py:groups contacts.inside=0.03 metrics=[own_code.py:coverage]"
    " strategies=[own_code.py:capped] options.capped.most=1,2",
}


def copy_inputs():
    for file in INPUTS:
        shutil.copy(file, ".")


def command(name, out):
    return f"run {SWEEPS[name]} {_COMMON} out={out}"
