// Every state of a server's connection, and every way from one to the next.
//
// - The request and the response move apart: a reply may be whole before the request's body is.
// - They go back to the start together, and only from "whole" and "sent".
// - An event that a state does not list leaves it as it is.
// - A fault in the input stops reading, but a response can still go out. A reset stops both.

import type { NetworkError } from "../../internal/errors.ts";
import type { HttpError } from "../message.ts";

type RequestState = "idle" | "awaitingContinue" | "body" | "whole";
type ResponseState = "owed" | "preparing" | "sending" | "sent" | "sentLast" | "cut";

type Event =
  | "head"
  | "expectation"
  | "continue"
  | "requestEnd"
  | "respond"
  | "responseBytes"
  | "responseEnd"
  | "lastResponseEnd"
  | "responseFailure"
  | "nextRequest";

type Transitions<State extends string> = Record<State, Partial<Record<Event, State>>>;

const REQUEST: Transitions<RequestState> = {
  idle: { head: "body" },
  body: { expectation: "awaitingContinue", requestEnd: "whole" },
  awaitingContinue: { continue: "body", requestEnd: "whole" },
  whole: { nextRequest: "idle" },
};

const RESPONSE: Transitions<ResponseState> = {
  owed: { respond: "preparing" },
  // While nothing has gone out, another response can take the place of one that fails.
  preparing: { responseBytes: "sending", responseFailure: "owed" },
  sending: { responseEnd: "sent", lastResponseEnd: "sentLast", responseFailure: "cut" },
  sent: { nextRequest: "owed" },
  sentLast: {},
  cut: {},
};

/** Where a connection stands. Only `Connection` changes it. */
export class ConnectionState {
  request: RequestState = "idle";
  response: ResponseState = "owed";
  /** Whether the client has finished sending. Some of that may still be unread. */
  isInputEnded = false;
  /** Whether the server's side has ended, cleanly or not. */
  isClosed = false;
  /** Why no more can be read, if the client is at fault or over a limit. */
  inputFault?: HttpError;
  /** Why the connection was reset, if it was. */
  failure?: NetworkError;

  advance(event: Event): void {
    this.request = REQUEST[this.request][event] ?? this.request;
    this.response = RESPONSE[this.response][event] ?? this.response;
  }

  /** Whether any of the final response has gone out. */
  get isResponseStarted(): boolean {
    return this.response !== "owed" && this.response !== "preparing";
  }

  /** Whether all of it has. */
  get isAnswered(): boolean {
    return this.response === "sent" || this.response === "sentLast";
  }

  get takesInput(): boolean {
    return !this.isClosed && !this.inputFault;
  }
}
