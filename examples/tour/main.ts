// `npm start` gives the tour. `npm start -- FILE [flags]` is `tidemark run FILE [flags]`.
import { COMMAND } from './run.ts';
import { tour } from './tour.ts';

if (process.argv.length > 2) {
  // npm moves to the project's root, and paths are meant from where it was called.
  process.chdir(process.env.INIT_CWD ?? '.');
  process.argv.splice(2, 0, 'run');
  await import(COMMAND.href);
} else {
  process.exitCode = await tour();
}
