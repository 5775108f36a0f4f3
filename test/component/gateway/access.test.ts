import { afterEach, describe, expect, it, vi } from "vitest";
import { TOKEN_LIFE_SECONDS } from "../../../services/gateway/tokens.ts";
import { KEYS, SwiftClient } from "../../support/gateway.ts";
import { listedNames, md5, startGateway } from "./fixture.ts";

const ANN = { "x-auth-user": "alpha:ann", "x-auth-key": KEYS["alpha:ann"] };

afterEach(() => void vi.useRealTimers());

describe("logging in", () => {
  it("takes a user's own key, and nothing else", async () => {
    const { ann } = await startGateway();
    expect((await ann.send("GET", "/auth/v1.0", ANN)).headers["x-storage-url"]).toBe(
      `${ann.origin}/v1/AUTH_alpha`,
    );
    await ann.succeed("GET", "/auth/v1.0", {
      "x-storage-user": "alpha:ann",
      "x-storage-pass": KEYS["alpha:ann"],
    });
    for (const wrong of [
      { "x-auth-key": KEYS["alpha:art"] },
      { "x-auth-key": "" },
      { "x-auth-user": "alpha:nobody" },
      { "x-auth-user": "", "x-auth-key": "" },
    ]) {
      expect((await ann.send("GET", "/auth/v1.0", { ...ANN, ...wrong })).status).toBe(401);
    }
    const anyone = new SwiftClient(ann.origin);
    expect((await anyone.send("GET", "/healthcheck")).text).toBe("OK");
    expect(JSON.parse((await anyone.send("GET", "/info")).text)).toHaveProperty("slo");
  });

  it("leads back through a proxy", async () => {
    const { ann } = await startGateway();
    const proxied = await ann.send("GET", "/auth/v1.0", {
      ...ANN,
      host: "s.example",
      "x-forwarded-proto": "https",
    });
    expect(proxied.headers["x-storage-url"]).toBe("https://s.example/v1/AUTH_alpha");
    const named = (await startGateway({ publicUrl: "https://example/swift" })).ann;
    expect((await named.send("GET", "/auth/v1.0", ANN)).headers["x-storage-url"]).toBe(
      "https://example/swift/v1/AUTH_alpha",
    );
  });
});

describe("a token", () => {
  it("works on another gateway, until it expires", async () => {
    const [{ ann }, other] = [await startGateway(), await startGateway()];
    const status = async () => (await other.ann.send("HEAD", "", { "x-auth-token": ann.token })).status;
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + (TOKEN_LIFE_SECONDS - 600) * 1000 });
    expect(await status()).toBe(204);
    vi.setSystemTime(Date.now() + 601_000);
    expect(await status()).toBe(401);
  });

  it("is of no use once any part of it is changed", async () => {
    const { ann, bob } = await startGateway();
    const [user, expiry, signature] = ann.token.split(".");
    const [bobsUser, , bobsSignature] = bob.token.split(".");
    for (const parts of [
      [user, Number(expiry) + 1, signature],
      [user, expiry, bobsSignature],
      [bobsUser, expiry, signature],
      [user, expiry, ""],
      [],
    ]) {
      expect((await ann.send("GET", "c", { "x-auth-token": parts.join(".") })).status).toBe(401);
    }
  });
});

describe("an account", () => {
  async function withSecret() {
    const running = await startGateway();
    await running.ann.upload("c/secret", "secret");
    return running;
  }

  it("is shared by its users", async () => {
    const { ann } = await withSecret();
    expect(String(await (await ann.logIn("alpha:art")).download("c/secret"))).toBe("secret");
  });

  it("is closed to the tokens of another", async () => {
    const { ann, bob } = await withSecret();
    for (const method of ["GET", "HEAD", "PUT", "POST", "DELETE", "COPY"]) {
      for (const path of ["", "/c", "/c/secret", "/c/none", "?bulk-delete"])
        expect((await bob.send(method, `/v1/AUTH_alpha${path}`)).status, `${method} ${path}`).toBe(403);
    }
    for (const path of [
      "c/secret",
      "../AUTH_alpha/c/secret",
      "%2e%2e%2fAUTH_alpha/c/secret",
      "c/../../alpha/c/secret",
    ])
      expect((await bob.send("GET", path)).status, path).toBe(404);
    expect(await listedNames(bob, "c")).toEqual([]);
    expect(String(await ann.download("c/secret"))).toBe("secret");
  });

  it("is out of reach of another's copies, manifests and bulk deletes", async () => {
    const { ann, bob } = await withSecret();
    await bob.upload("c/own", "own");
    const from = { "x-copy-from": "c/secret", "x-copy-from-account": "AUTH_alpha" };
    expect((await bob.send("PUT", "c/loot", from)).status).toBe(403);
    const to = { destination: "c/secret", "destination-account": "AUTH_alpha" };
    expect((await bob.send("COPY", "c/own", to)).status).toBe(403);

    for (const path of ["c/secret", "/alpha/c/secret", "/AUTH_alpha/c/secret", "../alpha/c/secret"]) {
      expect((await bob.send("PUT", "c/loot", { "x-copy-from": path })).status).toBe(404);
      const manifest = JSON.stringify([{ path, etag: md5("secret"), size_bytes: 6 }]);
      expect((await bob.send("PUT", "c/loot?multipart-manifest=put", {}, manifest)).status).toBe(400);
      await bob.upload("c/dynamic", "", { "x-object-manifest": path.replace(/^\//, "") });
      expect(String(await bob.download("c/dynamic"))).toBe("");
      expect((await bob.send("POST", "?bulk-delete", {}, path)).text).toContain("Number Deleted: 0\n");
    }
    // Nor does its hash stand in for the data.
    expect((await bob.send("PUT", "c/loot", { etag: md5("secret") })).status).toBe(422);
    expect(await listedNames(bob, "c")).toEqual(["dynamic", "own"]);
    expect(String(await ann.download("c/secret"))).toBe("secret");
  });
});
