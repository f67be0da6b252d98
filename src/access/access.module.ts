import { Module } from "@nestjs/common";
import { APP_GUARD } from "@nestjs/core";
import { enrolmentTokens } from "../../projections/enrolment-tokens";
import { organisations } from "../../projections/organisations";
import { principals } from "../../projections/principals";
import { ReadModels } from "../core/read-models";
import { ChangeUserHandler } from "./commands/change-user.command";
import { CreateOrganisationHandler } from "./commands/create-organisation.command";
import { EnrolNodeHandler } from "./commands/enrol-node.command";
import { IssueAccessKeyHandler } from "./commands/issue-access-key.command";
import { IssueEnrolmentTokenHandler } from "./commands/issue-enrolment-token.command";
import { IssueTokenHandler } from "./commands/issue-token.command";
import { RegisterNodeHandler } from "./commands/register-node.command";
import { RegisterUserHandler } from "./commands/register-user.command";
import { RevokeEnrolmentTokenHandler } from "./commands/revoke-enrolment-token.command";
import { RevokePrincipalHandler } from "./commands/revoke-principal.command";
import { RevokeTokenHandler } from "./commands/revoke-token.command";
import { AccessGuard } from "./gateways/access.guard";
import { Authenticator } from "./gateways/authenticator";
import { BrowserSessions } from "./gateways/browser-sessions";
import { ClientCertificates } from "./gateways/client-certificates";
import { EnrolmentController } from "./gateways/enrolment.controller";
import { OrganisationsController } from "./gateways/organisations.controller";
import { SessionController } from "./gateways/session.controller";
import { TrustStore } from "./gateways/trust-store";
import { UsersController } from "./gateways/users.controller";
import { CheckEnrolmentTokenHandler } from "./queries/check-enrolment-token.query";
import { CheckEnrolmentHandler } from "./queries/check-enrolment.query";
import { FindPrincipalHandler } from "./queries/find-principal.query";
import { ListEnrolmentTokensHandler } from "./queries/list-enrolment-tokens.query";
import { ListOrganisationsHandler } from "./queries/list-organisations.query";
import { ListUsersHandler } from "./queries/list-users.query";
import { CloseSessionsReactor } from "./reactors/close-sessions.reactor";

@Module({
  controllers: [EnrolmentController, OrganisationsController, SessionController, UsersController],
  providers: [
    ChangeUserHandler,
    CreateOrganisationHandler,
    EnrolNodeHandler,
    IssueAccessKeyHandler,
    IssueEnrolmentTokenHandler,
    IssueTokenHandler,
    RegisterNodeHandler,
    RegisterUserHandler,
    RevokeEnrolmentTokenHandler,
    RevokePrincipalHandler,
    RevokeTokenHandler,
    { provide: APP_GUARD, useClass: AccessGuard },
    Authenticator,
    BrowserSessions,
    ClientCertificates,
    TrustStore,
    CheckEnrolmentHandler,
    CheckEnrolmentTokenHandler,
    FindPrincipalHandler,
    ListEnrolmentTokensHandler,
    ListOrganisationsHandler,
    ListUsersHandler,
    CloseSessionsReactor,
  ],
})
export class AccessModule {
  constructor(readModels: ReadModels) {
    readModels.register(organisations);
    readModels.register(principals);
    readModels.register(enrolmentTokens);
  }
}
