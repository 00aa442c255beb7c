import type { Variables } from "./types.ts";

/** Families of variables that steer a loader, an interpreter, a shell or the agent. */
const PREFIXES = (
  "LD_ DYLD_ GLIBC_ MALLOC_ GCONV_ BASH NODE_ NPM_CONFIG_ BUN_ DENO_ PYTHON PERL RUBY GEM_ LUA_ PHP_INI JAVA_ _JAVA_ " +
  "JDK_ DOTNET_ CORECLR_ OPENSSL_ SSL_CERT_ GIT_ XDG_ AGENT_ PRIME_AGENT"
).split(" ");

const NAMES = new Set(
  (
    "PATH PATHEXT COMSPEC HOME SHELL SHELLOPTS ENV IFS CDPATH GLOBIGNORE EXECIGNORE POSIXLY_CORRECT PS4 PROMPT_COMMAND " +
    "ZDOTDIR FPATH TMPDIR LOCPATH NLSPATH HOSTALIASES RES_OPTIONS LOCALDOMAIN CLASSPATH PHPRC GODEBUG VIRTUAL_ENV " +
    "HTTP_PROXY HTTPS_PROXY ALL_PROXY NO_PROXY CURL_HOME CURL_CA_BUNDLE REQUESTS_CA_BUNDLE SSLKEYLOGFILE WGETRC"
  ).split(" "),
);

function isForbidden(name: string): boolean {
  const upper = name.toUpperCase();
  return name === "" || /[=\0]/.test(name) || NAMES.has(upper) || PREFIXES.some((prefix) => upper.startsWith(prefix));
}

/** The variables without those that the server may not set. */
export function withoutForbidden(variables: Variables, onDrop: (name: string) => void): Variables {
  const forbidden = Object.keys(variables).filter(isForbidden);
  if (forbidden.length === 0) return variables;
  forbidden.forEach(onDrop);
  return Object.fromEntries(Object.entries(variables).filter(([name]) => !isForbidden(name)));
}
