// The types and codecs that the project file names.
export interface Prefs {
  theme: 'dark' | 'light';
  digest?: { hour: number };
}

export class Money {
  constructor(public cents: number) {}

  toJSON(): string {
    return (this.cents / 100).toFixed(2);
  }
}

export const money = {
  parse: (text: string) => new Money(Math.round(Number(text) * 100)),
  serialize: (value: Money | string) => (typeof value === 'string' ? value : value.toJSON()),
};

export interface Point {
  x: number;
  y: number;
}

export const point = {
  parse(text: string): Point {
    const [x, y] = text.slice(1, -1).split(',').map(Number);
    return { x, y };
  },
  serialize: ({ x, y }: Point) => `(${x},${y})`,
};
