/** The namespace was made, but the command could not be started in it. */
export class CommandError extends Error {
  /** The class's name. */
  override name = "CommandError";
  /** What a shell would exit with: 127 if the command was not found, otherwise 126. */
  readonly exitCode: 126 | 127;

  /** Pairs a message with a shell's exit code. */
  constructor(message: string, exitCode: 126 | 127, options?: ErrorOptions) {
    super(message, options);
    this.exitCode = exitCode;
  }
}
