"""The program behind `cpd-flow run`: a whole dataflow from Kafka to Kafka, made to run for months.

Start reading at `run`, which assembles and runs it. `setup` checks the options, and `start` decides whether
it is safe to begin. `state` keeps the state directory, `group` guards against a second worker, `lifecycle`
handles signals and reloads, `monitoring` reports, and `cluster` links several processes.
"""
