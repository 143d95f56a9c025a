// Watching and ending the connection of a `pg.Client`.
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import { protocolOf } from './internals.js';

export interface Observer {
  completed(tag: string): void;
  failed(error: pg.DatabaseError): void;
  settingChanged(name: string, value: string): void;
}

/** Follows all traffic on a client, queries that do not come from pgrecord included. */
export function observe(client: pg.ClientBase, observer: Observer): void {
  protocolOf(client)
    .on('commandComplete', (message: { text: string }) => observer.completed(message.text))
    .prependListener('errorMessage', (error: pg.DatabaseError) => observer.failed(error))
    .on('parameterStatus', (message: { parameterName: string; parameterValue: string }) =>
      observer.settingChanged(message.parameterName, message.parameterValue),
    );
}

export function socketOf(client: pg.ClientBase): Duplex {
  return protocolOf(client).stream;
}

export function isBroken(client: pg.ClientBase): boolean {
  const { destroyed, writableEnded } = protocolOf(client).stream;
  return destroyed || writableEnded === true;
}

/** Drops the socket, which fails whatever runs on it. */
export function sever(client: pg.ClientBase): void {
  socketOf(client).destroy();
}

/** Sends CopyDone. */
export function endCopy(client: pg.ClientBase): void {
  protocolOf(client).endCopyFrom();
}
