# Reads the report of `buildjail wrap`, and prints what $row does not explain about the scripts of the package $name.

def is_below($folder): . == $folder or startswith($folder + "/");

def matches_host($rule): sub(":[0-9]+$"; "") | . == $rule or ($rule | startswith("*.")) and endswith($rule[1:]);

# A target as a row would spell it.
def as_in_a_row:
    if startswith($project + "/") then ltrimstr($project + "/")
    elif is_below($home) then "~" + ltrimstr($home)
    else . end;

def is_a_listed_host: . as $target | any($row.hosts[]?; . as $rule | $target | matches_host($rule));

def is_explained:
    . as $target
    | is_a_listed_host or any($row.harmless[]?, $row.cache.linux // empty; . as $it | $target | is_below($it) or matches_host($it));

[.scripts[] | select(.package | startswith($name + "@"))] as $scripts
| [$scripts[].denials[]? | select(.harmless | not) | .target |= as_in_a_row] as $denials
| any($denials[]; .target | is_a_listed_host) as $tried_to_download
| if $scripts == [] then "out of date: no script ran"
  else
    ($denials | map(select(.target | is_explained | not) | "not explained: \(.kind) \(.target | @json)") | unique[]),
    (select($row.hosts and ($tried_to_download | not)) | "out of date: it asked for none of the row's hosts"),
    # With no network, a download is bound to fail.
    ($scripts[] | select(.exit != 0 and ($tried_to_download | not)) | "its \(.event) script ended with \(.exit // .fate)")
  end
