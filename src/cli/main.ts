#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, InvalidArgumentError } from 'commander';
import { enableCompileCache } from '../platform/compile-cache.ts';
import { problemOf } from '../platform/errors.ts';
import { printable } from './terminal.ts';

function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

const port = wholeNumber(0, 65535);
const repeated = (value: string, earlier: string[]): string[] => [...earlier, value];

const program = new Command('tidemark')
  .description('Stateful stream processing in TypeScript, exactly once.')
  .version(createRequire(import.meta.url)('../../package.json').version);

function manifestCommand(name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .argument('<file>', "a StreamJob manifest, or a job's .ts or .js file")
    .option('--param <name=value>', 'set a parameter of the job', repeated, [])
    .option('--set <field=value>', 'set a field of the spec, such as checkpoint.interval=1s', repeated, []);
}

// Each command loads only its own code: a TaskManager has no use for the Kubernetes client.
manifestCommand('run', 'Run a job on this machine. Saving it upgrades it, and Ctrl-C stops it with a savepoint.')
  .option('--storage <url>', 'where state is kept: a path, file:// or s3://', '.tidemark')
  .option('--port <port>', 'the REST port, or 0 for any', port, 8081)
  .option('--fresh', 'discard the state of earlier runs')
  .action(async (file, flags) => (await import('./run.ts')).run(file, flags));

manifestCommand('render', 'Print a job, with its code bundled, for kubectl apply -f -')
  .option('--upload <url>', 'put the bundle in this s3:// folder, and not in the manifest')
  .action(async (file, flags) => (await import('./render.ts')).render(file, flags));

program
  .command('operator')
  .description('Run the Kubernetes controller.')
  .option('--port <port>', 'for probes and metrics', port, 8080)
  .option('--image <image>', 'the image of jobs that name none')
  .option('--namespace <name>', 'watch only this namespace; may be repeated', repeated, [])
  .action(async (flags) => (await import('./operator.ts')).operator(flags));

program
  .command('jobmanager')
  .description('Run a JobManager. The controller starts these.')
  .requiredOption('--revision <file>', 'the revision to run, as JSON')
  .option('--host <address>', 'where to listen', '127.0.0.1')
  .option('--port <port>', 'for REST, probes, metrics and TaskManagers', port, 8081)
  .action(async (flags) => (await import('./jobmanager.ts')).jobmanager(flags));

program
  .command('taskmanager')
  .description('Run a TaskManager. The controller starts these.')
  .requiredOption('--jobmanager <host:port>', "the JobManager's address")
  .requiredOption('--work-dir <folder>', 'scratch space for RocksDB')
  .option('--slots <count>', 'how many slots to offer', wholeNumber(1, 1024), 1)
  .option('--host <address>', 'where to listen, and where other TaskManagers reach this one', '127.0.0.1')
  .option('--port <port>', 'for probes and metrics', port, 8082)
  .option('--name <name>', 'its name in messages (default: the host name)')
  .action(async (flags) => (await import('./taskmanager.ts')).taskmanager(flags));

enableCompileCache();
try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`${printable(problemOf(error).message)}\n`, () => process.exit(1));
}
