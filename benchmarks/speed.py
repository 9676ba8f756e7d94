"""Speed beside peers in the same run: the highway (v0 unless said), a full-throttle agent, and all `info`."""

import os

# One thread everywhere, and the settings that cbfpy asks for to be at its fastest.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", JAX_ENABLE_X64="1")
os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median
from timeit import timeit

import gymnasium as gym
import numpy as np

import cra_gym

HIGHWAY, HIGHWAY_V1 = "CRA/HighwayACC-v0", "CRA/HighwayACC-v1"
ROUNDS = 15

warnings.filterwarnings("ignore", ".*v0 is out of date")


def alternating(*measures: Callable[[], float]) -> list[float]:
    """Medians over rounds that take turns, so that a busy machine slows all alike. The first round warms up."""
    rounds = [[measure() for measure in measures] for _ in range(ROUNDS + 1)][1:]
    return [median(column) for column in zip(*rounds, strict=True)]


def single_rate(env_id: str) -> Callable[[], float]:
    env, action = gym.make(env_id), np.ones(1, np.float32)
    env.reset(seed=0)

    def measure() -> float:
        start = time.perf_counter()
        for _ in range(18_000):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return 18_000 / (time.perf_counter() - start)

    return measure


def vector_rate(env_id: str, width: int, **keywords: str) -> Callable[[], float]:
    envs = gym.make_vec(env_id, num_envs=width, **keywords)
    actions = np.ones(envs.action_space.shape, envs.action_space.dtype)
    envs.reset(seed=0)

    def measure() -> float:
        start = time.perf_counter()
        for _ in range(601):  # an episode and its reset
            envs.step(actions)
        return 601 * width / (time.perf_counter() - start)

    return measure


def cbfpy_filter() -> Callable[[np.ndarray, np.ndarray], object]:
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    class Cruise(CBFConfig):
        def f(self, z):
            return jnp.array([0.0, -(0.1 + 5 * z[1] + 0.25 * z[1] ** 2) / 1650, z[0] - z[1]])

        def g(self, z):
            return jnp.array([[0.0], [1.0], [0.0]])

        def h_1(self, z):
            return jnp.array([z[2] - 2 - 0.8 * z[1] - (z[1] - z[0]) ** 2 / 12])

    cbf = CBF.from_config(Cruise(n=3, m=1, u_min=[-6.0], u_max=[2.0], backend="elastiqp"))
    return lambda state, command: cbf.safety_filter(state, command).block_until_ready()


def shield_calls() -> None:
    env, command = gym.make(HIGHWAY), np.array([2.0])
    states = []
    for seed in range(10):
        env.reset(seed=seed)
        states += [env.step(np.ones(1, np.float32))[4]["state"] for _ in range(600)]

    def times(call: Callable[[np.ndarray, np.ndarray], object]) -> list[float]:
        result = []
        for state in states:
            start = time.perf_counter_ns()
            call(state, command)
            result.append((time.perf_counter_ns() - start) / 1000)
        return result

    calls = env.unwrapped.shield.filter, cbfpy_filter()
    rounds = np.array([[times(call) for call in calls] for _ in range(ROUNDS + 1)])[1:]
    (ours, peer), (our_tail, peer_tail) = np.percentile(rounds, [50, 99], axis=(0, 2))
    print(
        f"3. one shield call: {ours:.2f} us (99th percentile {our_tail:.2f}); cbfpy with elastiqp {peer:.1f} us "
        f"({peer_tail:.1f}); ratio {ours / peer:.3f} (at most 0.1)"
    )
    shield, rows, commands, uptimes = (
        env.unwrapped.shield,
        np.array(states[:1024]),
        np.full((1024, 1), 2.0),
        np.arange(1024) % 31,
    )
    singles = list(zip(rows, commands, uptimes.tolist(), strict=True))
    batch, loop = alternating(
        lambda: timeit(lambda: shield.filter(rows, commands, uptimes), number=10) / 10,
        lambda: timeit(lambda: [shield.filter(*single) for single in singles], number=10) / 10,
    )
    print(
        f"   a batch of 1,024: {batch * 1e6:.0f} us; as many calls {loop * 1e6:.0f}; ratio {batch / loop:.2f}"
    )


def guarded_car() -> None:
    def pairs() -> float:
        car.reset(seed=0)
        speed, gap, start = 25.0, 60.0, time.perf_counter()
        for _ in range(3000):
            car.sense(speed, gap, 25.0, "lead")
            speed, gap = speed + 0.1 * car.act(1.0)[0], gap + 0.1 * (25.0 - speed)
        return 1e6 * (time.perf_counter() - start) / 3000

    car = cra_gym.GuardedCar("euler")
    ours, peer = alternating(pairs, single_rate("Pendulum-v1"))
    print(f"   GuardedCar's sense with act: {ours:.1f} us (under 20); a step of Pendulum-v1 {1e6 / peer:.1f}")


def share_of_training() -> None:
    import torch

    from cra_gym import SB3VecEnv
    from cra_gym.training.models import build_model

    torch.set_num_threads(1)
    spent, step = 0.0, SB3VecEnv.step_wait

    def timed(envs: SB3VecEnv) -> object:
        nonlocal spent
        start = time.perf_counter()
        result = step(envs)
        spent += time.perf_counter() - start
        return result

    model = build_model()
    SB3VecEnv.step_wait = timed
    start = time.perf_counter()
    model.learn(300_000)
    total = time.perf_counter() - start
    print(
        f"4. default PPO: the environment takes {spent:.2f} s of {total:.1f} s, {spent / total:.1%} (under 10%)"
    )


def first_step(env_id: str, make: str = "make", **variables: str) -> float:
    plant = ", plant='paper'" * (env_id == "CRA/Plant-v0")
    program = f"import gymnasium as g; e = g.{make}({env_id!r}{plant}); e.reset(seed=0)"
    program += "; e.step(e.action_space.sample())"
    program = "import cra_gym; " * env_id.startswith("CRA/") + program + "; import os; os._exit(0)"
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, env=os.environ | variables
    )
    return time.perf_counter() - start


def bytes_per_environment(width: int) -> float:
    tracemalloc.start()
    envs = gym.make_vec(HIGHWAY, num_envs=width)
    envs.reset(seed=0)
    envs.step(np.ones((width, 1), np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / width


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def scaling() -> None:
    wide_rate = vector_rate(HIGHWAY, 10_240)
    narrow, wide = alternating(vector_rate(HIGHWAY, 1024), wide_rate)
    before = resident_megabytes()
    wide_rate(), wide_rate()
    print(
        f"6. for each environment, 10,240 wide against 1,024: {1e9 / wide:.0f} against {1e9 / narrow:.0f} ns, "
        f"{bytes_per_environment(10_240):.0f} against {bytes_per_environment(1024):.0f} bytes"
    )
    print(f"   resident memory over 12 million steps: {before:.1f} to {resident_megabytes():.1f} MB")


def main() -> None:
    *ours, peer = alternating(*map(single_rate, (HIGHWAY, HIGHWAY_V1, "Pendulum-v1")))
    for version, rate in enumerate(ours):
        print(
            f"1. gym.make, v{version}: {rate:,.0f} steps/s; Pendulum-v1 {peer:,.0f}; "
            f"ratio {rate / peer:.2f} (at least 2)"
        )
    *ours, peer = alternating(*(vector_rate(env_id, 1024) for env_id in (HIGHWAY, HIGHWAY_V1, "CartPole-v1")))
    for version, rate in enumerate(ours):
        print(
            f"2. gym.make_vec, v{version}, 1,024 wide: {rate / 1e6:.2f} million steps/s; CartPole-v1 {peer / 1e6:.2f}; "
            f"ratio {rate / peer:.2f} (at least 0.4)"
        )
    sensed = (
        vector_rate(HIGHWAY_V1, 1024, sensors="radar", sensor_errors=name) for name in ("noise", "spoof")
    )
    plain, noise, spoof = alternating(vector_rate(HIGHWAY_V1, 1024), *sensed)
    print(
        f"   v1 with radar keeps {noise / plain:.2f} of its speed, {spoof / plain:.2f} if spoofed (at least 2/3)"
    )
    plain, traffic = alternating(vector_rate(HIGHWAY_V1, 1024), vector_rate("CRA/TrafficACC-v1", 1024))
    print(f"   TrafficACC-v1 keeps {traffic / plain:.2f} of its speed (at least 0.7)")
    shield_calls()
    guarded_car()
    share_of_training()
    ours, peer = alternating(lambda: first_step(HIGHWAY), lambda: first_step("Pendulum-v1"))
    with tempfile.TemporaryDirectory() as empty:
        cold = first_step(HIGHWAY, NUMBA_CACHE_DIR=empty)
        ids, others = [name for name in gym.registry if name.startswith("CRA/")], {}
        for env_id, make in product(ids, ("make", "make_vec")):
            with tempfile.TemporaryDirectory() as copy:  # each begins with what the first start left
                shutil.copytree(empty, copy, dirs_exist_ok=True)
                others[env_id, make] = first_step(env_id, make, NUMBA_CACHE_DIR=copy)
    print(
        f"5. new process to first step: {ours:.2f} s (under 1.5), {cold:.0f} s cold; Pendulum-v1 {peer:.2f} s"
    )
    print(
        f"   after that, the slowest of all ids: {max(others.values()):.1f} s, {max(others, key=others.get)}"
    )
    scaling()


if __name__ == "__main__":
    main()
