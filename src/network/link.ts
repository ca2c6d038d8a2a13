/** An ordered, reliable, two-way connection. Once it fails it is closed, and is never opened again. */
export interface Link<In = unknown, Out = unknown> {
  /** Does nothing on a closed link. */
  send(message: Out): void;
  /** Call once. Nothing that arrived earlier is lost. `onClose` comes last, and not after `close`. */
  listen(onMessage: (message: In) => void, onClose: (cause: string) => void): void;
  close(): void;
}

/** How a slot reaches the other slots. Both ends give a connection the same name. */
export interface Network {
  /** Where others dial this slot. */
  readonly address: string;
  dial(address: string, name: string): Promise<Link>;
  accept(name: string): Promise<Link>;
}

/** Matches links that come in with those who wait for them, whichever is first. */
export class Arrivals {
  readonly #links = new Map<string, { arrived: Promise<Link>; resolve(link: Link): void }>();

  add(name: string, link: Link): void {
    this.#entry(name).resolve(link);
  }

  get(name: string): Promise<Link> {
    return this.#entry(name).arrived;
  }

  #entry(name: string): { arrived: Promise<Link>; resolve(link: Link): void } {
    if (!this.#links.has(name)) {
      let resolve!: (link: Link) => void;
      const arrived = new Promise<Link>((done) => {
        resolve = done;
      });
      this.#links.set(name, { arrived, resolve });
    }
    return this.#links.get(name)!;
  }
}
