// What the guest finds at page.internal: a site that runs in this page, by `gateway.serve`.

/** Answers one request. */
export async function answer(request: Request): Promise<Response> {
  switch (new URL(request.url).pathname) {
    case "/sha256":
      return new Response(`${await sha256(await request.arrayBuffer())}\n`);
    case "/clock":
      return new Response(clock().pipeThrough(new TextEncoderStream()));
    default:
      return new Response("POST to /sha256, or GET /clock.\n", { status: 404 });
  }
}

async function sha256(data: ArrayBuffer): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", data));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** The time, every second, until the guest hangs up. */
function clock(): ReadableStream<string> {
  let timer: ReturnType<typeof setInterval>;
  return new ReadableStream({
    start(controller) {
      timer = setInterval(() => controller.enqueue(`${new Date().toISOString()}\n`), 1000);
    },
    cancel: () => clearInterval(timer),
  });
}
