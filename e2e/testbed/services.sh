#!/usr/bin/env bash
# Runs COMMAND beside one Kafka broker and an S3 server: services.sh COMMAND...
# Everything lives in private namespaces with only loopback, and ends when COMMAND does. Needs root.
set -euo pipefail
export TOOLS=${TOOLS:-$HOME/.cache/tidemark-testbed}
here=$(dirname "$(readlink -f "$0")")
if [ "$$:${1:-}" != 1:--inside ]; then
  SERVICES_DIR=$(mktemp -d -t tidemark-services.XXXXXX)
  export SERVICES_DIR
  trap 'rm -rf "$SERVICES_DIR"' EXIT
  unshare --net --pid --fork --mount-proc --kill-child bash "$0" --inside "$@"
  exit
fi
shift
export PATH=$PATH:$TOOLS/bin:/usr/sbin
export KAFKA_BROKERS=127.0.0.1:9092 S3_ENDPOINT=http://127.0.0.1:7070 S3_BUCKET=bucket
export AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=testsecret AWS_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
export AWS_ENDPOINT_URL=$S3_ENDPOINT
unset HTTP_PROXY HTTPS_PROXY http_proxy https_proxy AWS_PROFILE AWS_SESSION_TOKEN AWS_ENDPOINT_URL_S3

await() { # the server's name, then a command that succeeds once it is up
  for _ in $(seq 480); do "${@:2}" > /dev/null 2>&1 && return; sleep 0.25; done
  echo "$1 did not start:" >&2 && tail -n 40 "$SERVICES_DIR/$1.log" >&2 && exit 1
}

ip link set lo up
mkdir -p "$SERVICES_DIR/s3/$S3_BUCKET"
"$here/kafka.sh" 127.0.0.1 "$SERVICES_DIR/kafka" > "$SERVICES_DIR/kafka.log" 2>&1 &
versitygw --access test --secret testsecret --port 127.0.0.1:7070 --quiet posix "$SERVICES_DIR/s3" \
  > "$SERVICES_DIR/s3.log" 2>&1 &
await s3 bash -c ': < /dev/tcp/127.0.0.1/7070'
await kafka kcat -b $KAFKA_BROKERS -L -m 1
"$@"
