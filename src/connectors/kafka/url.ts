import { messageOf } from '../../platform/errors.ts';
import { refuse } from './settings.ts';

/** The options in `kafka://host:port,host:port/topic?name=value`, still as text. URL cannot parse such a list. */
export function optionsIn(url: string, role: 'source' | 'sink'): Record<string, unknown> {
  // The URL is not repeated in this message, since it holds a password.
  if (/^[^?]*@/.test(url))
    refuse(role, 'takes credentials from KAFKA_SASL_USERNAME and KAFKA_SASL_PASSWORD, not its URL');
  const [, brokers, topic, query = ''] = /^kafka:\/\/([^/?]+)(?:\/([^?]*?)\/?)?(?:\?(.*))?$/i.exec(url.trim()) ?? [];
  if (!brokers) refuse(role, `needs a URL such as kafka://host:9092/topic, not ${url.split('?')[0]}`);
  const options = new Map<string, unknown>([['brokers', brokers]]);
  if (topic) options.set('topic', topic);
  // A plus belongs to a time zone or a pattern here, and never stands for a space.
  for (const [key, value] of new URLSearchParams(query.replaceAll('+', '%2B'))) {
    const isPattern = key === 'pattern' && role === 'source';
    const option = isPattern ? 'topic' : key;
    if (options.has(option)) refuse(role, `has ${option} twice in its URL`);
    options.set(option, isPattern ? patternOf(value) : value);
  }
  return Object.fromEntries(options);
}

function patternOf(source: string): RegExp {
  try {
    return new RegExp(source);
  } catch (error) {
    return refuse('source', `cannot use its pattern: ${messageOf(error)}`);
  }
}
