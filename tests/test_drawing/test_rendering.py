import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import ImageColor

import cra_gym
from cra_gym import Status
from cra_gym.drawing.style import DANGER, SHIELD, SHIELD_TINT, STATUS_COLOURS
from cra_gym.evaluation import run_episodes
from cra_gym.plots import plot_certified_set, plot_episodes, record_episode

HIGHWAY = "CRA/HighwayACC-v0"
THROTTLE = np.ones(1, np.float32)
BRAKING = {"attacker": "worst_case", "lead": "brake", "max_episode_steps": 70}


def heater():
    return cra_gym.Plant(
        epoch=0.1, states={"x": (-2, 2)}, inputs={"u": (-1, 1)}, dynamics={"x": "u - x"}, safe=["0.9 - x"]
    )


def where(frame, colour):
    return (frame == ImageColor.getrgb(colour)).all(axis=-1)


@pytest.mark.parametrize("shield", ["project", None])
def test_frames_show_the_status_and_the_interventions(shield):
    env, seen = gym.make(HIGHWAY, render_mode="rgb_array", shield=shield, **BRAKING), set()
    env.reset(seed=0)
    done = False
    while not done:
        _, _, terminated, truncated, info = env.step(THROTTLE)
        done, status = terminated or truncated, info["status"]
        if (status, info["intervened"]) not in seen:
            seen.add((status, info["intervened"]))
            header = env.render()[:40]
            assert where(header[:, :200], DANGER if terminated else STATUS_COLOURS[status]).sum() > 500
            assert (where(header, SHIELD).sum() > 1000) == info["intervened"]
    last = (Status.NORMAL, True) if shield else (Status.UNSAFE, False)
    assert {(Status.CORRUPTED, False), (Status.RESTART, False), last} <= seen


def test_the_zone_reaches_the_follower_where_the_certified_set_ends():
    env, refused, accepted = gym.make(HIGHWAY, render_mode="rgb_array"), 2.0, 60.0
    while accepted - refused > 0.01:
        gap = (refused + accepted) / 2
        certified = env.reset(options={"state": [25, 25, gap]})[1]["certified"]
        refused, accepted = (refused, gap) if certified else (gap, accepted)
    clearances = []
    for spare in (0, 5, 10):
        env.reset(options={"state": [25, 25, accepted + spare]})
        road = env.render()[70:104]
        zone, car = (
            where(road, c).any(axis=0).nonzero()[0] for c in (SHIELD_TINT, STATUS_COLOURS[Status.NORMAL])
        )
        clearances.append(zone.min() - car.max())
    assert 0 <= clearances[0] <= 3 and clearances[1] > 20
    assert clearances[2] - clearances[1] == pytest.approx(clearances[1] - clearances[0], abs=2)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        *((HIGHWAY, {"architecture": name}) for name in ("proactive_restart", "simplex", "yolo")),
        (HIGHWAY, {"architecture": "none", "shield": None}),
        ("CRA/StopAndGoACC-v0", {"architecture": "proactive_restart", "budget": 1, "enforce_budget": False}),
        ("CRA/PaperACC-v0", {}),
        ("CRA/Plant-v0", {"plant": heater(), "architecture": "none", "shield": None}),
    ],
)
def test_every_kind_of_environment_renders_without_changing_its_episode(env_id, keywords):
    env = gym.make(env_id, render_mode="rgb_array", attacker="worst_case", **keywords).unwrapped
    env.reset(seed=0)
    first = env.render()
    unwatched = copy.deepcopy(env)
    for epoch in range(60):
        np.testing.assert_array_equal(env.step(THROTTLE)[0], unwatched.step(THROTTLE)[0])
        if epoch % 12 == 0:
            frame = env.render()
            assert frame.shape == first.shape and frame.dtype == np.uint8 and (frame != first).any()


def test_a_vector_environment_draws_each_of_its_episodes():
    envs, env = gym.make_vec(HIGHWAY, 2, render_mode="rgb_array"), gym.make(HIGHWAY, render_mode="rgb_array")
    envs.reset(seed=0)
    env.reset(seed=1)
    assert [(frame == env.render()).all() for frame in envs.render()] == [False, True]


def test_the_window_shows_the_frame_and_may_be_closed():
    pygame = pytest.importorskip("pygame")
    shown, drawn = (gym.make(HIGHWAY, render_mode=mode) for mode in ("human", "rgb_array"))
    shown.reset(seed=0)
    drawn.reset(seed=0)
    screen = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    np.testing.assert_array_equal(screen, drawn.render())
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    shown.step(THROTTLE)
    shown.step(THROTTLE)
    assert not pygame.display.get_init()
    shown.close()


def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(gym.make(HIGHWAY, render_mode="rgb_array"), str(tmp_path / "videos"))
    env.reset(seed=0)
    frames = [env.unwrapped.render()]
    for _ in range(7):
        env.step(THROTTLE)
        frames.append(env.unwrapped.render())
    env.close()
    with moviepy.VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        errors = np.abs(clip.get_frame(0.5).astype(int) - frames).mean(axis=(1, 2, 3))
    assert errors.argmin() == 5 and errors.min() < 4


def test_a_recording_is_the_evaluated_episode_and_keeps_its_margin():
    recording = record_episode("bang_bang", seed=2, **BRAKING)
    assert recording.rewards.sum() == pytest.approx(
        run_episodes("bang_bang", episodes=3, **BRAKING).returns[2]
    )
    greedy = record_episode("full_throttle", **BRAKING)
    assert 0 <= np.nanmin(greedy.margins) < 0.5
    assert np.isnan(greedy.margins[1:15]).all() and np.isfinite(greedy.margins[15:46]).all()


def test_timelines_colour_each_epoch_by_its_status():
    recordings = {
        f"${mode}^$": record_episode("full_throttle", shield=mode, **BRAKING) for mode in ("project", None)
    }
    shielded, bare = plot_episodes(recordings).axes[:2]
    lines = {to_hex(found.get_color()[0]): np.array(found.get_segments()) for found in shielded.collections}
    restarts = lines[STATUS_COLOURS[Status.RESTART]]
    assert restarts[:, 0, 0] == pytest.approx([1.0, 1.1, 1.2, 1.3, 1.4, 5.5, 5.6, 5.7, 5.8, 5.9])
    assert restarts[0, 0, 1] == recordings["$project^$"].states[10, 2]
    assert ["violation" in panel.get_legend_handles_labels()[1] for panel in (shielded, bare)] == [
        False,
        True,
    ]


def test_other_plants_get_a_panel_for_each_variable():
    recording = record_episode(
        "random", "CRA/Plant-v0", plant=heater(), architecture="bft++", max_episode_steps=20
    )
    panels = [panel for panel in plot_episodes(dict.fromkeys("abcde", recording)).axes if panel.get_visible()]
    assert len(panels) == 15 and [panel.get_ylabel() for panel in panels[:9:3]] == ["h", "x", "u"]
    assert plot_certified_set(recording).axes[0].get_xlabel() == "time (s)"
    with pytest.raises(ValueError, match="same plant"):
        plot_episodes({"heater": recording, "cars": record_episode("idm", **BRAKING)})


def test_the_drawn_set_ends_at_the_least_gap_that_can_be_survived():
    recording = record_episode("idm", options={"state": [30, 30, 100]}, **BRAKING)
    for lead_speed, least_gap in ((30, 37.81), (20, 87.81)):
        panel = plot_certified_set(recording, at={"v_l": lead_speed}).axes[0]
        (region,) = (c for c in panel.collections if [*map(to_hex, c.get_facecolor())] == [SHIELD_TINT])
        outline = region.get_paths()[0]
        assert outline.contains_point((30, least_gap + 6)) and not outline.contains_point(
            (30, least_gap - 0.1)
        )
