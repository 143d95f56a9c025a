type Undo<T> = (owner: T) => void;

/** What to undo in memory if a transaction or savepoint rolls back. It keeps none of its owners alive. */
export class UndoLog {
  private owners: WeakRef<object>[] = [];
  private undos: WeakMap<object, Undo<never>[]> | undefined;
  private sweepAt = 1024;

  add<T extends object>(owner: T, undo: Undo<T>): void {
    this.undos ??= new WeakMap();
    const earlier = this.undos.get(owner);
    if (earlier) return void earlier.push(undo);
    this.undos.set(owner, [undo]);
    if (this.owners.push(new WeakRef(owner)) < this.sweepAt) return;
    this.owners = this.owners.filter((reference) => reference.deref());
    this.sweepAt = Math.max(1024, this.owners.length * 2);
  }

  has(owner: object): boolean {
    return this.undos?.has(owner) ?? false;
  }

  /** A released savepoint's writes stand or fall with the level around it. */
  moveTo(outer: UndoLog): void {
    this.drain((owner, undos) => undos.forEach((undo) => outer.add(owner, undo)));
  }

  undo(): void {
    this.drain((owner, undos) => {
      for (const undo of undos.reverse()) {
        try {
          undo(owner);
        } catch {
          // An owner that was frozen must not stop the rollback.
        }
      }
    });
  }

  clear(): void {
    this.owners = [];
    this.undos = undefined;
  }

  private drain(visit: (owner: never, undos: Undo<never>[]) => void): void {
    for (const reference of this.owners) {
      const owner = reference.deref();
      if (owner) visit(owner as never, this.undos!.get(owner)!);
    }
    this.clear();
  }
}
