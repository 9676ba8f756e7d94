"""Train an attacker that also drives the lead, then set it on IDM with and without the shield."""

import cra_gym
from cra_gym.training import next_folder

target = "CRA/HighwayACC-v1"
folder = next_folder("runs", "attacker")
cra_gym.train(
    folder,
    "CRA/RedTeam-v0",
    target=target,
    controller="idm",
    shield=None,
    drives_lead=True,
    steps=20_000,
    num_envs=16,
)

attacker = cra_gym.load_attacker(folder)
print(cra_gym.evaluate("idm", target, episodes=10, attacker=attacker, lead=attacker.lead))
