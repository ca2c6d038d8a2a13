import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { messageOf, TidemarkError } from '../../platform/errors.ts';

export interface Security {
  tls?: ConnectionOptions;
  sasl?: { mechanism: string; username: string; password: string } | { mechanism: string; token(): Promise<string> };
}

const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER'];
const TOKEN_TIMEOUT_MS = 10_000;

/** Reads the variables that begin with `prefix`. It is called for each connection, so files may be rotated. */
export function securityFrom(prefix: string, env: NodeJS.ProcessEnv = process.env): Security {
  function optional(name: string): string | undefined {
    const file = env[`${prefix}_${name}_FILE`];
    try {
      return file ? readFileSync(file, 'utf8').replace(/\r?\n$/, '') : env[`${prefix}_${name}`] || undefined;
    } catch (error) {
      throw new TidemarkError('InvalidSpec', `Cannot read ${prefix}_${name}_FILE: ${messageOf(error)}`);
    }
  }
  function required(name: string): string {
    return optional(name) ?? invalid(`Set ${prefix}_${name}, or ${prefix}_${name}_FILE, to sign in to Kafka.`);
  }

  function tls(): Security['tls'] {
    const [ca, cert, key] = ['TLS_CA', 'TLS_CERT', 'TLS_KEY'].map((name) => {
      const pem = optional(name);
      if (!pem || pem.includes('-----BEGIN')) return pem;
      return invalid(`${prefix}_${name} must hold PEM text. Give the path of a PEM file in ${prefix}_${name}_FILE.`);
    });
    if (!cert !== !key) invalid(`Set both ${prefix}_TLS_CERT and ${prefix}_TLS_KEY, or neither.`);
    const wanted = optional('TLS')?.toLowerCase() ?? String(Boolean(ca || cert));
    if (wanted !== 'true' && wanted !== 'false') invalid(`${prefix}_TLS must be true or false.`);
    return wanted === 'true' ? { ca, cert, key, passphrase: optional('TLS_KEY_PASSWORD') } : undefined;
  }

  async function token(): Promise<string> {
    const url = optional('OAUTH_TOKEN_URL');
    if (!url) return required('OAUTH_TOKEN').trim();
    const client = [required('OAUTH_CLIENT_ID'), required('OAUTH_CLIENT_SECRET')].map(encodeURIComponent).join(':');
    const scope = optional('OAUTH_SCOPE');
    const response = await fetch(url, {
      method: 'POST',
      headers: { authorization: `Basic ${btoa(client)}` },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
      signal: AbortSignal.timeout(TOKEN_TIMEOUT_MS),
    }).catch((error) =>
      Promise.reject(new Error(`${prefix}_OAUTH_TOKEN_URL failed: ${messageOf(error.cause ?? error)}`)),
    );
    const answer = (await response.json().catch(() => undefined)) as { access_token?: string } | undefined;
    if (!answer?.access_token) throw new Error(`${prefix}_OAUTH_TOKEN_URL answered ${response.status}, with no token`);
    return answer.access_token;
  }

  function sasl(): Security['sasl'] {
    const mechanism = optional('SASL_MECHANISM')?.toUpperCase();
    if (!mechanism && !optional('SASL_USERNAME')) return undefined;
    if (!mechanism || !MECHANISMS.includes(mechanism)) {
      invalid(`${prefix}_SASL_MECHANISM must be one of ${MECHANISMS.join(', ')}.`);
    }
    if (mechanism === 'OAUTHBEARER') return { mechanism, token };
    return { mechanism, username: required('SASL_USERNAME'), password: required('SASL_PASSWORD') };
  }

  return { tls: tls(), sasl: sasl() };
}

function invalid(message: string): never {
  throw new TidemarkError('InvalidSpec', message);
}
