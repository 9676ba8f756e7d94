"""What there is to learn. Importing this package adds the ids; the rest reach a task only through its entry."""

from cra_gym.registry import ANY_PLANT, RED_TEAM, Entry, add
from cra_gym.tasks.cars.ids import add_cars

add_cars()
add(
    Entry(
        ANY_PLANT,
        "cra_gym.envs.catalog:any_plant",
        ("cra_gym.envs.single:PlantEnv", "cra_gym.envs.vector:PlantEnv"),
        named_plants="cra_gym.plants:PLANTS",
        disturbance="disturbance",
        baselines="cra_gym.controllers.blind:BLIND",
    )
)
add(
    Entry(
        RED_TEAM,
        "",  # its keywords are its target's
        ("cra_gym.red_team.envs:RedTeam", "cra_gym.red_team.envs:RedTeamVector"),
        simulation="cra_gym.red_team.duel:duel",
        attacks=True,
        records="cra_gym.controllers.learned_attacker:RECORDS",
    )
)
