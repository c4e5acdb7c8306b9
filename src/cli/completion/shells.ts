// The scripts that `pgbaton completion` prints. They know no command or flag: they ask the program at each Tab.

const bash = `# Completion of pgbaton for bash. In ~/.bashrc: eval "$(pgbaton completion bash)"
_pgbaton() {
  local reply
  COMPREPLY=()
  while IFS= read -r reply; do
    case $reply in
      :0) compopt -o default 2>/dev/null ;;
      :4) ;;
      *) COMPREPLY+=("$reply") ;;
    esac
  done <<<"$(command pgbaton __complete-bash "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null </dev/null || echo :4)"
}
complete -F _pgbaton pgbaton
`;

const zsh = `#compdef pgbaton
# Completion of pgbaton for zsh. In ~/.zshrc, after compinit: source <(pgbaton completion zsh)
_pgbaton() {
  local reply value
  local -a replies described
  replies=("\${(@f)$(command pgbaton __complete "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2>/dev/null </dev/null)}")
  [[ $PREFIX == --*=* ]] && compset -P 1 '*='
  if [[ $replies[-1] == :0 ]]; then
    _files
    return
  fi
  for reply in "\${(@)replies[1,-2]}"; do
    value=\${\${\${reply%%$'\\t'*}//\\\\/\\\\\\\\}//:/\\\\:}
    [[ $reply == *$'\\t'* ]] && value+=:\${reply#*$'\\t'}
    described+=("$value")
  done
  _describe pgbaton described
}
# From a folder of $fpath, this file is itself the function.
if [[ $funcstack[1] == _pgbaton ]]; then _pgbaton "$@"; else compdef _pgbaton pgbaton; fi
`;

const fish = `# Completion of pgbaton for fish. Save it as ~/.config/fish/completions/pgbaton.fish
function __pgbaton_complete
    set -l before (commandline --tokenize --current-process --cut-at-cursor)
    set -e before[1]
    set -l token (commandline --current-token --cut-at-cursor)
    set -l partial (string unescape -- "$token")
    set -l flag (string match --regex -- '^--[^=]+=' "$partial")
    set -l replies (command pgbaton __complete $before "$partial" 2>/dev/null </dev/null)
    if test "$replies[-1]" = :0
        set replies (__fish_complete_path (string replace --regex -- '^--[^=]+=' '' "$partial"))
    else if set -q replies[1]
        set -e replies[-1]
    end
    for reply in $replies
        printf '%s%s\\n' "$flag" $reply
    end
end
complete --command pgbaton --erase
complete --command pgbaton --no-files --arguments '(__pgbaton_complete)'
`;

export const shells = { bash, zsh, fish };
