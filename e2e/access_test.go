package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// joinWith runs a desktop that is expected to be refused.
func (k keeper) joinWith(token string) testbed.Result {
	return k.Try(k.Program, "donate", k.Folder("desktop"), "--join", token, "--space", "1GiB", "--listen", "127.0.0.1:0")
}

// takesSecret reports whether the JSON API admits the bearer of a secret.
func (k keeper) takesSecret(secret string) bool {
	k.Helper()
	request, err := http.NewRequestWithContext(k.Context(), http.MethodGet, "http://"+k.HTTP+api.GetStatus.Path, nil)
	k.Must(err)
	request.Header.Set("Authorization", "Bearer "+secret)
	answer, err := http.DefaultClient.Do(request)
	k.Must(err)
	k.Must(answer.Body.Close())
	k.want(answer.StatusCode == http.StatusOK || answer.StatusCode == http.StatusUnauthorized, "the API answered %s", answer.Status)
	return answer.StatusCode == http.StatusOK
}

func (k keeper) secret() string {
	running, err := api.ReadRunning(k.Dir)
	k.Must(err)
	return running.Secret
}

func TestARevokedDesktopCannotJoinAgain(t *testing.T) {
	b := newBed(t)
	k := keepIn(b, noPlace(), "--benefactors", "0")
	used, spare := k.Token(), k.Token()
	k.Donate(1, "--join", used, "--name", "lost")
	listed := regexp.MustCompile(`(?m)^(\w{12}) .* lost$`).FindStringSubmatch(k.do("token", "list"))
	k.want(listed != nil, "the list is %s", k.do("token", "list"))
	said := k.do("node", "revoke", "lost")
	k.want(strings.Contains(said, "Cancelled the join token "+listed[1]), "revoke said %s", said)
	wantFailure(b, k.joinWith(used), 1, "cancelled")
	wantFailure(b, k.try("token", "cancel", listed[1]), 1, "token list")
	k.do("token", "cancel", spare)
	wantFailure(b, k.joinWith(spare), 1, "cancelled")
	k.do("token", "cancel", "--all")
	k.want(len(ask[api.List[api.JoinToken]](k, "token", "list").Items) == 0, "a token is left")
}

func TestAccessIsTakenAwayOnEveryServer(t *testing.T) {
	b := newBed(t)
	first, second, _ := twoServers(b, members(b, 1), 1, "--replicas", "1")
	password := strings.Fields(first.do("user", "add", "ada"))[1]
	idle, busy := b.Control(second.FTP, "ada", password), b.Control(second.FTP, "ada", password)
	data := busy.Passive()
	busy.Do("STOR /begun", 150)
	first.do("user", "passwd", "ada")
	idle.Do("MKD /late", 421)
	_, err := data.Write([]byte("the rest"))
	b.Must(err)
	b.Must(data.Close())
	busy.Expect(226)
	busy.Do("NOOP", 421)

	old := second.secret()
	second.do("token", "rotate")
	rotated := second.secret()
	for _, s := range []peer{first, second} {
		s.do("user", "list")
		s.want(!s.takesSecret(old) && s.takesSecret(rotated) && s.secret() == rotated, "the token was not rotated at %s", s.HTTP)
	}
	backup := b.Path("backup")
	first.do("backup", backup)
	first.Kill()
	second.sees(1, 1)
	second.want(!second.takesSecret(old) && second.takesSecret(rotated), "the next leader has another token")
	second.Stop()

	restored := prepareKeeper(b, first.place, "--benefactors", "0")
	restored.Password = first.Password
	restored.do("restore", backup)
	restored.Server.Start()
	restored.want(!restored.takesSecret(old) && restored.secret() == rotated, "the backup has another token")
}

func TestRemovingAReadOnlyGridUserDoesNotLetHerWrite(t *testing.T) {
	g := newGrid(t).withServer(1, "--replicas", "1")
	send := urlCopy(nil, "file://"+g.File(1, 100), g.GridURL("/f"))
	refused := func(why string) {
		g.Helper()
		if got := g.launch(send...).Wait(); got.Code == 0 || !strings.Contains(got.Stderr, why) {
			g.Fatalf("want a refusal with %q, got %+v", why, got)
		}
	}
	g.Run(g.Admin("user", "add", "alice", "--read-only").Args...)
	refused("Permission denied")
	g.Run(g.Admin("user", "remove", "alice").Args...)
	refused("has been removed")
	g.Run(g.Admin("user", "add", "alice").Args...)
	g.must(send...)
}
