/** Waits for one step of a COPY, or for its failure. Racing one long-lived promise instead would leak per step. */
export class Steps {
  failure: { error: unknown } | undefined;
  private interrupt: ((error: unknown) => void) | undefined;

  fail(error: unknown): void {
    this.failure ??= { error };
    this.interrupt?.(error);
  }

  wait<T>(start: (done: (value: T | PromiseLike<T>) => void, fail: (error: unknown) => void) => void): Promise<T> {
    return new Promise((done, fail) => {
      if (this.failure) throw this.failure.error;
      start(done, (this.interrupt = fail));
    });
  }
}
