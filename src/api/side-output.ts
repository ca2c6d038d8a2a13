import { invalid } from './graph.ts';

/** Names a second stream that a step sends records to. */
export interface SideOutput<T> {
  readonly name: string;
  /** Never set: it only carries the type. */
  readonly record?: T;
}

export function sideOutput<T>(name: string): SideOutput<T> {
  if (typeof name !== 'string' || name === '') throw invalid('A side output takes a name.');
  return { name };
}
