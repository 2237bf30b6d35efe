"""Refusing to give a second answer about readings that another state directory has already answered for.

A directory cannot know of another, or of its own later self. So each worker leaves a *claim* with its Kafka
group: which directory has read which fields, and how far. `claims` has their form, and `guard` judges them.
"""
