"""Loads what stock_sb3.py trained, for: nafd-compare --scenario small --agents strongest my_model:model"""

from stable_baselines3 import PPO

model = PPO.load("my_model.zip")
