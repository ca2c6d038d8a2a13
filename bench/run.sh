#!/usr/bin/env bash
# Runs the benchmark beside a Kafka broker and an S3 server: npm run bench -- [--events N] [CASE...]
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."
bash e2e/testbed/install.sh
npm run --silent build
exec bash e2e/testbed/services.sh node bench/main.ts "$@"
