"""Stock stable-baselines3 PPO on the native vector environment. Then compare it, through my_model.py:

nafd-compare --scenario small --agents random strongest ppo my_model:model
"""

from stable_baselines3 import PPO

from nafd_agents.sb3 import make_vec_env

envs = make_vec_env("NAFD-Assign-v0", 64, scenario="small", reference="strongest")
model = PPO("MultiInputPolicy", envs, learning_rate=1e-3, n_steps=8, batch_size=256, n_epochs=4, seed=0)
model.learn(10_000).save("my_model.zip")
