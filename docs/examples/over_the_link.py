"""A plant in a process of its own, controlled over ZeroMQ, with a run log.

On a rig, start the plant's half yourself: `python -m plants my_module:MyPlant --paced`.
"""

import subprocess
import sys

import plants
import rtmatch

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5790"

u, y, _ = plants.record(plants.make("pendulum"), 400)
model = rtmatch.fit(u, y, terms=["sin(y1)"], lag=2)
controller = rtmatch.Controller(model, u_min=-10, u_max=10)

# The plant serves until its standard input closes, which is at the end of this block.
serve = [sys.executable, "-m", "plants", "pendulum", "--bind", endpoint, "--until-eof"]
with subprocess.Popen(serve, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):
    loop = rtmatch.Loop(controller, endpoint, 0.5, steps=300, log="run.csv", timeout=60)
    run = loop.run()  # as it ends, the plant gets its safe input

print(f"Angle {run.y[-1, 0]:.3f} after {len(run.y)} samples; the log is run.csv")
