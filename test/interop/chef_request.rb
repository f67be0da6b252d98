# Sends one request, signed by Chef's own mixlib-authentication, and prints the answer as JSON.
#
#   chef_request.rb '{"url":…,"method":…,"user":…,"key":…,"version":…,"body":…,"ca":…}'
require "json"
require "net/http"
require "openssl"
require "time"
require "mixlib/authentication"
require "mixlib/authentication/signedheaderauth"

call = JSON.parse(ARGV[0].dup.force_encoding("UTF-8"))
uri = URI(call["url"])
body = call["body"] ? JSON.generate(call["body"]) : ""
headers = {
  "Accept" => "application/json",
  "Content-Type" => "application/json",
  "X-Chef-Version" => "16.12.3",
  "X-Ops-Server-API-Version" => "2",
}
signer = Mixlib::Authentication::SignedHeaderAuth.signing_object(
  http_method: call["method"].downcase.to_sym,
  path: uri.path,
  body: body,
  timestamp: Time.now.utc.iso8601,
  user_id: call["user"],
  proto_version: call["version"],
  headers: headers
)
headers.merge!(signer.sign(OpenSSL::PKey::RSA.new(File.read(call["key"]))))

answer = Net::HTTP.start(uri.host, uri.port, nil, use_ssl: true, ca_file: call["ca"]) do |http|
  http.send_request(call["method"], uri.request_uri, body.empty? ? nil : body, headers)
end
text = answer.body.to_s.force_encoding("UTF-8")
type = answer["Content-Type"].to_s
puts JSON.generate(status: answer.code.to_i, type: type, location: answer["Location"],
                   body: type.include?("json") ? JSON.parse(text) : text)
