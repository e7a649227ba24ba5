/** The changes that make a container. Unless it is committed, disposing of it undoes them, the last first. */
export class Transaction implements Disposable {
  readonly undo: DisposableStack = new DisposableStack();
  /** What the steps and their undoing work with. It is released at the end, either way. */
  readonly held: DisposableStack = new DisposableStack();

  /** From now on it is for `delete` to remove what was made. */
  commit(): void {
    this.undo.move();
  }

  [Symbol.dispose](): void {
    using _held = this.held;
    this.undo.dispose();
  }
}
