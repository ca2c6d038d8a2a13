export interface Log {
  info(message: string): void;
  /** A warning from a running job also shows in its status for a while. */
  warn(message: string): void;
  error(message: string): void;
}

export interface LogLine {
  time: string;
  level: keyof Log;
  process: string;
  message: string;
}

export function logTo(write: (level: keyof Log, message: string) => void): Log {
  return {
    info: (message) => write('info', message),
    warn: (message) => write('warn', message),
    error: (message) => write('error', message),
  };
}

/** Writes one JSON object a line to standard error, leaving standard output to the job. */
export function jsonLog(processName: string): Log {
  return logTo((level, message) => {
    const line: LogLine = { time: new Date().toISOString(), level, process: processName, message };
    process.stderr.write(`${JSON.stringify(line)}\n`);
  });
}

export const silentLog: Log = logTo(() => {});
