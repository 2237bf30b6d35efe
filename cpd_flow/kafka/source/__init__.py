"""Reading Kafka topics into a Bytewax dataflow.

Start with kafka_source.py, the public `KafkaSource`. It and the worker's own source are thin layers over
intake.py, which holds all the reading of one process. In reader.py each worker thread polls for records,
while in watcher.py a background thread checks the cluster and commits offsets.
"""
