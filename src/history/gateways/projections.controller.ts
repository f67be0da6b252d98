import { Controller } from "@nestjs/common";
import { API, Route } from "../../core/http/route";
import { Rebuilds } from "../rebuilds";

/** Read models are not facts, so rebuilding them is no command and leaves no event. */
@Controller(`${API}/projections`)
export class ProjectionsController {
  constructor(private readonly rebuilds: Rebuilds) {}

  @Route("GET", "", { needs: "operator", summary: "Show the read models, and any rebuild" })
  status() {
    return this.rebuilds.status;
  }

  @Route("POST", "rebuild", { needs: "operator", status: 202, summary: "Rebuild the read models" })
  rebuild() {
    this.rebuilds.start();
    return this.rebuilds.status;
  }
}
