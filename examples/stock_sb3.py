"""Stock stable-baselines3 PPO on the native vector environment."""

from stable_baselines3 import PPO

from nafd_agents.sb3 import make_vec_env

envs = make_vec_env("NAFD-Assign-v0", 64, scenario="small", reference="strongest")
model = PPO("MultiInputPolicy", envs, learning_rate=1e-3, n_steps=8, batch_size=256, n_epochs=4, seed=0)
model.learn(10_000)

envs.seed(1_000)
actions, _ = model.predict(envs.reset(), deterministic=True)
_, _, _, infos = envs.step(actions)
print(f"mean score on {len(infos)} new networks: {sum(info['score'] for info in infos) / len(infos):.2f}")
