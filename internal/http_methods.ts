/** The methods that change nothing at a server, and so may be dropped or repeated (RFC 9110 §9.2.1). */
export const SAFE_METHOD = /^(GET|HEAD|OPTIONS)$/i;

/** The methods that `fetch` and `Request` refuse. */
export const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/i;

/** The methods with which they take no body. */
export const BODILESS_METHOD = /^(GET|HEAD)$/i;
