// Stands in for your login service: prints a token for a user, signed with the secret in TOKEN_SECRET.
import { Buffer } from "node:buffer";
import { argv, env, exit, stderr, stdout } from "node:process";
import { SignJWT } from "jose";

const [user] = argv.slice(2);
if (!user || !env.TOKEN_SECRET) {
  stderr.write("usage: TOKEN_SECRET=… node token.mjs USER\n");
  exit(2);
}

const token = new SignJWT()
  .setProtectedHeader({ alg: "HS256" })
  .setIssuer("tasks-login")
  .setAudience("tasks")
  .setSubject(user)
  .setExpirationTime("1h");
stdout.write(`${await token.sign(Buffer.from(env.TOKEN_SECRET))}\n`);
