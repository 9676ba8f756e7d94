"""The environment ids. Registering them loads no simulator, so each names its function as text."""

from typing import NamedTuple


class Kind(NamedTuple):
    class_name: str  # in envs.single and envs.vector; saved specs hold it
    settle: str  # the function from its keywords to its Settings, whose docstring describes it
    disturbance: str | None  # the keyword for what drives the disturbances
    max_episode_steps: int | None = 600


KINDS = {
    "CRA/HighwayACC-v0": Kind("HighwayACC", "cra_gym.cars.highway:highway", "lead"),
    # It ends its own episodes, so that a whole driving cycle can be one.
    "CRA/StopAndGoACC-v0": Kind("StopAndGoACC", "cra_gym.cars.stop_and_go:stop_and_go", "lead", None),
    "CRA/HighwayACC-v1": Kind("HighwayACCv1", "cra_gym.cars.driving:highway_v1", "lead"),
    "CRA/StopAndGoACC-v1": Kind("StopAndGoACCv1", "cra_gym.cars.driving:stop_and_go_v1", "lead", None),
    "CRA/PaperACC-v0": Kind("PaperACC", "cra_gym.cars.paper:paper", None),
    "CRA/Plant-v0": Kind("PlantEnv", "cra_gym.envs.catalog:any_plant", "disturbance"),
}
DEFAULT, RED_TEAM = "CRA/HighwayACC-v0", "CRA/RedTeam-v0"
DRIVING = ("CRA/HighwayACC-v1", "CRA/StopAndGoACC-v1")
