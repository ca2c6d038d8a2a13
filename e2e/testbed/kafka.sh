#!/usr/bin/env bash
# Runs one Kafka broker in the foreground: kafka.sh HOST DATA_DIR [NAME=VALUE...]
# It listens on HOST:9092 and is its own controller, unless the further settings say otherwise.
set -euo pipefail
TOOLS=${TOOLS:-$HOME/.cache/tidemark-testbed}
host=$1 dir=$2
shift 2
mkdir -p "$dir"
cat > "$dir/server.properties" <<PROPERTIES
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:9093
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://$host:9092,CONTROLLER://127.0.0.1:9093
advertised.listeners=PLAINTEXT://$host:9092
log.dirs=$dir/data
log.retention.ms=-1
log.cleaner.backoff.ms=1000
log.cleaner.dedupe.buffer.size=16777216
num.partitions=4
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
transaction.abort.timed.out.transaction.cleanup.interval.ms=1000
group.initial.rebalance.delay.ms=0
$(printf '%s\n' "$@")
PROPERTIES
# The optimising compiler costs more than it gives back in the short life of a test's broker.
java=(java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx1g -cp "$TOOLS/kafka/lib/*")
[ -f "$dir/data/meta.properties" ] ||
  "${java[@]}" kafka.tools.StorageTool format -t MkU3OEVBNTcwNTJENDM2Qk -c "$dir/server.properties"
exec "${java[@]}" kafka.Kafka "$dir/server.properties"
