import type { Marks, MarkState } from '../coordination.ts';
import { Expiring } from './expiring.ts';

export class MemoryMarks extends Expiring<{ token?: string; doneBy?: string }> implements Marks {
  claim(key: string, token: string, messageId: string, lease: number): Promise<MarkState> {
    if (this.hold(key, token, lease)) return Promise.resolve('claimed');
    const doneBy = this.get(key)?.doneBy;
    if (doneBy === undefined) return Promise.resolve('busy');
    return Promise.resolve(doneBy === messageId ? 'repeat' : 'duplicate');
  }

  renew(key: string, token: string, lease: number): Promise<boolean> {
    return Promise.resolve(this.hold(key, token, lease));
  }

  finish(key: string, messageId: string, remember: number): Promise<void> {
    this.set(key, { doneBy: messageId }, remember);
    return Promise.resolve();
  }

  release(key: string, token: string): Promise<void> {
    if (this.get(key)?.token === token) this.delete(key);
    return Promise.resolve();
  }

  private hold(key: string, token: string, lease: number): boolean {
    const mark = this.get(key);
    if (mark && mark.token !== token) return false;
    this.set(key, { token }, lease);
    return true;
  }
}
