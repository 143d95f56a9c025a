/** An item's place in a `Line`. */
export class Place<T> {
  previous: Place<T> = this;
  next: Place<T> = this;

  constructor(readonly item: T) {}
}

/** A doubly linked list. An item can be put in or taken out anywhere at a fixed cost, however many wait. */
export class Line<T> {
  /** Comes after the last place and before the first, and has no item. */
  readonly end = new Place(undefined as T);

  insertBefore(next: Place<T>, item: T): Place<T> {
    const place = new Place(item);
    place.previous = next.previous;
    place.next = next;
    next.previous.next = place;
    next.previous = place;
    return place;
  }

  /** The place keeps its `next`, so that a loop can go on from it. */
  remove({ previous, next }: Place<T>): void {
    previous.next = next;
    next.previous = previous;
  }
}
