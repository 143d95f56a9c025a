/** Takes one owner back to how it was. */
export interface Undo<Owner> {
  /** Merges in the undo of a later change, so that the log has one entry per owner however often the owner changes. */
  absorb(later: this): void;
  run(owner: Owner): void;
}

/** What to undo in memory if a transaction or savepoint rolls back. It keeps none of its owners alive. */
export class UndoLog {
  private owners: WeakRef<object>[] = [];
  private undos: WeakMap<object, Undo<never>> | undefined;
  private sweepAt = 1024;

  add<T extends object>(owner: T, undo: Undo<T>): void {
    this.undos ??= new WeakMap();
    const earlier = this.undos.get(owner);
    if (earlier) return earlier.absorb(undo);
    this.undos.set(owner, undo);
    if (this.owners.push(new WeakRef(owner)) < this.sweepAt) return;
    this.owners = this.owners.filter((reference) => reference.deref());
    this.sweepAt = Math.max(1024, this.owners.length * 2);
  }

  has(owner: object): boolean {
    return this.undos?.has(owner) ?? false;
  }

  /** A released savepoint's writes stand or fall with the block around it. */
  moveTo(outer: UndoLog): void {
    this.drain((owner, undo) => outer.add(owner, undo));
  }

  undo(): void {
    this.drain((owner, undo) => {
      try {
        undo.run(owner);
      } catch {
        // An owner that was frozen must not stop the rollback.
      }
    });
  }

  clear(): void {
    this.owners = [];
    this.undos = undefined;
  }

  private drain(visit: (owner: never, undo: Undo<never>) => void): void {
    for (const reference of this.owners) {
      const owner = reference.deref();
      if (owner) visit(owner as never, this.undos!.get(owner)!);
    }
    this.clear();
  }
}
