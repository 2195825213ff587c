import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  escapeJson,
  fromJavaText,
  toJavaText,
  unescapeJson,
} from '../../shared/brokers/activemq/java-text.ts';

describe("Java's text", () => {
  it('has six bytes for an emoji and two for NUL', () => {
    expect(toJavaText(Buffer.from('é🐑')).toString('hex')).toBe('c3a9eda0bdedb091');
    expect(fromJavaText(Buffer.from('c080eda0bdedb091', 'hex')).toString()).toBe('\0🐑');
  });

  it('gives any text back, and leaves other bytes alone', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), (text) => {
        expect(fromJavaText(toJavaText(Buffer.from(text))).toString()).toBe(text);
      }),
    );
    expect(fromJavaText(Buffer.from('c080e9', 'hex')).toString('hex')).toBe('c080e9');
  });

  it('is spared for JSON, unless that has escapes of its own', () => {
    const escaped = escapeJson(Buffer.from('{"é":"🐑"}'))!;
    expect([String(escaped), String(unescapeJson(escaped))]).toEqual([
      '{"é":"\\ud83d\\udc11"}',
      '{"é":"🐑"}',
    ]);
    expect(escapeJson(Buffer.from('"\\ud83d\\udc11 🐑"'))).toBeUndefined();
  });
});
