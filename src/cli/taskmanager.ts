import { hostname } from 'node:os';
import { listen } from '../network/http.ts';
import { type Metric, probes, serve } from '../network/routes.ts';
import { saveCompileCache } from '../platform/compile-cache.ts';
import { jsonLog } from '../platform/log.ts';
import { countMetrics } from '../taskmanager/metrics.ts';
import { TaskManager } from '../taskmanager/task-manager.ts';
import { beginProcess } from './process.ts';

export interface TaskManagerFlags {
  jobmanager: string;
  slots: number;
  host: string;
  port: number;
  workDir: string;
  name?: string;
}

export async function taskmanager({ jobmanager, port, name = hostname(), ...flags }: TaskManagerFlags): Promise<void> {
  const token = beginProcess();
  const taskManager = new TaskManager({ ...flags, name, jobManager: jobmanager, token, log: jsonLog(name) });
  const { progress } = taskManager;
  const metrics: Metric[] = [
    { name: 'taskmanager_slots', help: 'Slots of this TaskManager.', type: 'gauge', read: () => flags.slots },
    { name: 'taskmanager_slots_running', help: 'Those that run tasks.', type: 'gauge', read: () => progress.size },
    ...countMetrics('taskmanager_', () => [...progress.values()].flatMap(({ counts }) => counts)),
  ];
  saveCompileCache();
  await Promise.all([listen(serve(probes(metrics)), flags.host, port), taskManager.run()]);
}
