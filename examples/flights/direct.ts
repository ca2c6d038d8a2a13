export interface Day {
  airport: string;
  day: string;
  departures: number;
  mean_delay: number;
}

/** What the job should give, worked out by a plain loop that never parses a date. */
export function countDirectly(flights: { date: string; delay: number; origin: string }[]): Day[] {
  const delays = new Map<string, number[]>();
  for (const { date, delay, origin } of flights) {
    const key = `${date.slice(0, 10).replaceAll('/', '-')} ${origin}`;
    delays.set(key, [...(delays.get(key) ?? []), delay]);
  }
  const days = [...delays].map(([key, all]) => ({
    airport: key.slice(11),
    day: key.slice(0, 10),
    departures: all.length,
    mean_delay: all.reduce((sum, delay) => sum + delay) / all.length,
  }));
  return sorted(days);
}

export function sorted(days: Day[]): Day[] {
  return days.toSorted((a, b) => a.day.localeCompare(b.day) || a.airport.localeCompare(b.airport));
}
