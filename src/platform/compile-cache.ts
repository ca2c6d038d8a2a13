import module from 'node:module';

// Start-up time is recovery time, and much of it goes on compiling. Node 20 has no such cache.

/** Also turns it on for the processes and threads that this one starts. */
export function enableCompileCache(): void {
  const directory = module.enableCompileCache?.().directory;
  if (directory) process.env.NODE_COMPILE_CACHE ??= directory;
}

/** Node saves the cache on exit, but a job's processes are killed. Call this once all is loaded. */
export function saveCompileCache(): void {
  module.flushCompileCache?.();
}
