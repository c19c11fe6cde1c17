// Every state of a server's connection, and every way from one to the next.
//
// - The request and the response move apart: a reply may be whole before the request's body is.
// - They go back to the start together, and only once the request is whole.
// - An event that a state does not list leaves it as it is.
// - A fault in the input stops reading, but a response can still go out.
// - A reset stops all output. What the client sent before it can still be read.

import type { NetworkError } from "../../internal/errors.ts";
import type { HttpError } from "../message.ts";

type RequestState = "idle" | "awaitingContinue" | "body" | "whole" | "tunnel";
type ResponseState =
  | "owed"
  | "preparing"
  | "sending"
  | "sent"
  | "sentLast"
  | "cut"
  | "unwanted"
  | "tunnel";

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
  | "nextRequest"
  | "tunnel"
  | "reset";

type Transitions<State extends string> = Record<State, Partial<Record<Event, State>>>;

const REQUEST: Transitions<RequestState> = {
  idle: { head: "body", tunnel: "tunnel" },
  body: { expectation: "awaitingContinue", requestEnd: "whole" },
  awaitingContinue: { continue: "body", requestEnd: "whole" },
  whole: { nextRequest: "idle", tunnel: "tunnel" },
  tunnel: {},
};

const RESPONSE: Transitions<ResponseState> = {
  owed: { respond: "preparing", tunnel: "tunnel", reset: "unwanted" },
  // While nothing has gone out, another response can take the place of one that fails.
  preparing: { responseBytes: "sending", responseFailure: "owed", reset: "unwanted" },
  sending: {
    responseEnd: "sent",
    lastResponseEnd: "sentLast",
    responseFailure: "cut",
    reset: "unwanted",
  },
  sent: { nextRequest: "owed", reset: "unwanted" },
  sentLast: {},
  cut: {},
  unwanted: {},
  tunnel: { lastResponseEnd: "sentLast" },
};

/** Where a connection stands. Only `Connection` changes it. */
export class ConnectionState {
  request: RequestState = "idle";
  response: ResponseState = "owed";
  /** Whether the client has sent anything. */
  isInputStarted = false;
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

  get hasUnreadBody(): boolean {
    return this.request === "body" || this.request === "awaitingContinue";
  }

  get isTunnel(): boolean {
    return this.request === "tunnel";
  }

  get takesInput(): boolean {
    return !this.isClosed && !this.inputFault;
  }
}
