package guard

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/procura-go/procura/internal/wellknown"
)

const metadataName = "oauth-protected-resource"

func (g *Guard) describe() ([]byte, error) {
	return json.Marshal(struct {
		Resource string   `json:"resource"`
		Servers  []string `json:"authorization_servers,omitempty"`
		Scopes   []string `json:"scopes_supported,omitempty"`
		Methods  []string `json:"bearer_methods_supported"`
	}{g.config.Resource, g.config.AuthorizationServers, g.advertise(g.config.Scopes), []string{"header"}})
}

// isMetadata also accepts the root document, which clients fall back on.
func (g *Guard) isMetadata(path string) bool {
	path = strings.TrimSuffix(path, "/")
	return path == g.metadataURL.Path || path == "/.well-known/"+metadataName
}

func (g *Guard) serveMetadata(w http.ResponseWriter, r *http.Request) {
	if g.config.InsecureCaller != nil {
		http.NotFound(w, r) // A client that finds none does not try to sign in.
		return
	}
	wellknown.Serve(w, r, g.metadata)
}
