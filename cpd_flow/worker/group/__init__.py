"""Keeping two workers, or a restored backup, from spending epsilon twice on the same readings.

A state directory cannot know of another one, or that it is an old copy. So each worker leaves a *claim* with
its Kafka consumer group, which says which directory has read which fields, and how far. Start reading at
`claims`, which defines them. `guard` checks and renews them.
"""
