"""From your own arrays to a model, a check on unseen data, and a controller."""

import numpy as np

import rtmatch

# Put your recording here: one row a sample. These are a pump's flow and a draining tank's level.
rng = np.random.default_rng(0)
flow = np.repeat(rng.uniform(0.5, 2.0, 100), 10)
level = np.ones(len(flow))
for t in range(1, len(flow)):
    level[t] = level[t - 1] + 0.1 * flow[t - 1] - 0.1 * np.sqrt(level[t - 1])
level += rng.normal(0.0, 0.002, len(level))

# Leave out terms and lag, and fit searches for them.
model = rtmatch.fit(flow[:800], level[:800], terms=["sqrt(y1)"], lag=1, sample_time=1.0)
print(model)

free_run = model.simulate(flow[800:], u_ini=flow[:800], y_ini=level[:800])
error = np.sqrt(np.mean((free_run[:, 0] - level[800:]) ** 2))
print(f"Free-run error on unseen samples: {error:.4f}")

controller = rtmatch.Controller(model, u_min=0.0, u_max=2.5)
height = 1.0
for _ in range(100):
    pump = controller.step(height, reference=2.25)[0]
    height += 0.1 * pump - 0.1 * np.sqrt(height)  # here, your code drives the real pump
print(f"Level {height:.3f} at flow {pump:.3f}, status {controller.status}")
